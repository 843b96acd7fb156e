"""Take mains hum out of ECG."""
