"""Models and registrations in other formats, poses and topologies. It knows no training."""
