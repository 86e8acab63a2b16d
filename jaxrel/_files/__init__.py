"""Reading data and study files."""
