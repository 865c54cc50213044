"""The body model, its parameters, its file and its posing. It knows nothing about scans."""
