"""Finding and measuring hum, and making synthetic ECG to try it on."""
