"""Tables as people and spreadsheets save them, and the numbers and dates that text holds."""
