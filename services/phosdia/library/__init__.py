"""The Library service: from FASTA files, peptide lists and libraries to one library with decoys."""
