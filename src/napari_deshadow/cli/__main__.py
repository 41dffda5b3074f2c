"""Run the ``deshadow`` command as ``python -m napari_deshadow.cli``."""

from . import main

if __name__ == "__main__":
    main()
