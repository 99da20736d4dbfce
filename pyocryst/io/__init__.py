"""Files in and out: text, tables, units and result folders."""
