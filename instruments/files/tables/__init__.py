"""Tables, however they were saved: their layout, headings and cells."""
