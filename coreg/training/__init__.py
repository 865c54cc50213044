"""Many scans together: the loops of both modes. It knows no export, report or command."""
