"""What `import krige` offers: kriging on arrays, with numpy and scipy alone."""
