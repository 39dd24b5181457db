"""From a SPICE netlist to a converter: deck → parts → stage → network → topology."""
