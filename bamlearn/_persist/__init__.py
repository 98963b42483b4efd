"""Saved models, whose fields docs/saved-models.md lists.

To save one more fitted attribute, name it and its type in the estimator's ``_saved``, and give it
a default on the class for older files. Nothing here changes: `values.write_record` takes arrays,
labels, containers, and any dataclass or named tuple with a `pickled_as` name.

`document` writes the file, and names a module for each kind of estimator. Such a module has:

- ``write_fitted(estimator)``, which returns the fitted state as a dict of JSON values;
- ``read_fitted(fields, estimator)``, which undoes it from `Fields`;
- ``PARAMETERS``, a `Codec` for each constructor argument that is more than a label.

A reader raises a ValueError for whatever is wrong, and takes fields that older files lack by
`Fields.optional`.
"""
