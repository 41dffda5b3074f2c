"""What is open and what runs. Nothing here touches Qt itself."""
