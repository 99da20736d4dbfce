"""The web page. It uses pyocryst as any program would, through the public API alone."""
