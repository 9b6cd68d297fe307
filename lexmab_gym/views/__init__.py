"""Tables, plots and the report, drawn from plain records."""
