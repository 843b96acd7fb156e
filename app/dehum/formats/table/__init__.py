"""What text, spreadsheets and JSON share: telling time from signals, and the rate from the time."""
