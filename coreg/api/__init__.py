"""The public functions, one file for each family. They know no flags or exit statuses."""
