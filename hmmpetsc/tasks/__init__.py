"""What the commands and the Python interface do: run into a folder, upscale, and downscale."""
