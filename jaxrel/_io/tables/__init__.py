"""Tables, and their forms for terminals, notebooks, spreadsheets and papers."""
