"""Files to arrays and back: scans, textures, landmarks and tables. It knows no body model."""
