"""The blocks of metadata that several formats share. They are patched, never rewritten."""
