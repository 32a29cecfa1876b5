"""Other tools' grids as Networks. What is dropped or changed gets a note, or is refused."""
