"""A chunk that comes as FHIR."""


def is_fhir(document):
    return False
