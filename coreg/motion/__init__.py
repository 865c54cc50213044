"""Motion clips, and their retargeting to a body model. It knows no fitting or runs."""
