"""The AC equations as components that meet at buses, after Mhanna, Verbič and Chapman."""
