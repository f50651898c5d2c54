"""What headers and measurement sets say of an observation. All their dialects are read here."""
