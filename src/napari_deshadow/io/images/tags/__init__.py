"""The blocks of metadata that several formats share: EXIF, XMP, IPTC and Photoshop's resources.

They are patched in place, and not parsed and written again, so that every other byte stays.
"""
