"""The package's own formats: stock folders, workbooks and data frames."""
