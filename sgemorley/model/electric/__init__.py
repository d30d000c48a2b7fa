"""The potential's nodes, and the electrodes and charges on them."""
