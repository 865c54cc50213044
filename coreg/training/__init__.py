"""The training loops of both modes, over many scans. It knows no export, report or command."""
