"""Generated people, clothes and poses, and a simulated scanner. It knows no fitting."""
