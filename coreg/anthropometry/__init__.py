"""Body measurements, and bodies with given measurements. It knows no training."""
