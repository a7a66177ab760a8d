"""What every service runs on: serving, operations, the store and settings."""
