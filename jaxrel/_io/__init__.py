"""Loading and writing files, and the tables that every result can be exported as."""
