"""Readers for files as people save them. They know formats, not energy.

`text` decodes, `yaml_tree` and `schema` turn YAML into a pydantic model, `table` and `columns` turn CSV
into arrays (`bulk` for large files), and `numbers`, `stamps` and `times` read the cells' spellings.
Whatever takes a path raises `InputError` with the place and the fix.
"""
