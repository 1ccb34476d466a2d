"""What a client looks for in a report, whatever was solved."""
