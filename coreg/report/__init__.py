"""The HTML report and the text summary of a run. It knows no command, and changes no result."""
