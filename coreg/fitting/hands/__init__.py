"""The fit of a posed body's hands and fingers. It knows nothing of how the body was posed."""
