"""Saved models, whose fields docs/saved-models.md lists.

`document` writes the file, and names a module for each kind of estimator. Such a module has:

- ``write_fitted(estimator)``, which returns the fitted state as a dict of JSON values;
- ``read_fitted(fields, estimator)``, which undoes it from `Fields`;
- ``PARAMETERS``, a `Codec` for each constructor argument that is more than a label.

A reader raises a ValueError for whatever is wrong, and takes fields that older files lack by
`Fields.optional`.
"""
