"""The files that a job's library is made from, as a sentence for the methods."""

from phosdia.runtime.uris import to_path
from phosdia_client.v1.library_pb2 import LibrarySources


def sources_in_words(sources: LibrarySources) -> str:
    """Only the files' names are told, since their folders mean nothing to a reader."""
    parts = {
        "The protein sequences were those of": sources.fasta_uris,
        "Contaminants were those of": sources.contaminant_fasta_uris,
        "Entrapments came from": sources.foreign_fasta_uris,
        "Library entries were read from": sources.library_uris,
        "Peptides were read from": [sources.peptides_uri],
        "Known sites were read from": [sources.sites_uri],
        "The iRT scale was that of": [sources.irt_kit_uri],
    }
    names = {words: [to_path(uri).name for uri in uris if uri] for words, uris in parts.items()}
    return " ".join(f"{words} {' and '.join(own)}." for words, own in names.items() if own)
