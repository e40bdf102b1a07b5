"""The methods of Salopek's survey, and their relatives."""
