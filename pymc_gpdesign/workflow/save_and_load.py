"""Saving and loading simulations, rules and results."""

import json
from dataclasses import replace

import xarray as xr

from pymc_gpdesign.common import netcdf
from pymc_gpdesign.common.files import PathLike
from pymc_gpdesign.simulation.checkpoints.checkpoint import checkpoint_file, read_checkpoint
from pymc_gpdesign.simulation.checkpoints.journal import is_journal
from pymc_gpdesign.trial.rules import Rules, rules_from_json, rules_to_json
from pymc_gpdesign.workflow.result import OTHER_NULL_PREFIX, RESULT_KIND, SampleSize

RULES_KIND = "rules"


def save(obj: xr.Dataset | SampleSize | Rules, path: PathLike) -> None:
    """Write a Dataset, result or rules from this package as netCDF, replacing any file there.

    Examples
    --------
    >>> gpd.save(result, "design.nc")
    >>> gpd.save(sims, "simulations.nc")
    """
    if isinstance(obj, SampleSize):
        attributes, groups = obj._attributes_and_groups()
        netcdf.write(path, groups.pop("curve").assign_attrs(attributes), groups)
    elif isinstance(obj, Rules):
        attributes = netcdf.format_attributes(RULES_KIND) | {"rules": rules_to_json(obj)}
        interval = {} if obj.ci_prob is None else {"ci_prob": obj.ci_prob}
        netcdf.write(path, xr.Dataset(attrs=attributes | interval))
    elif isinstance(obj, xr.Dataset):
        netcdf.write(path, obj.assign_attrs(netcdf.format_attributes("dataset") | obj.attrs))
    else:
        raise TypeError(
            "save takes a Dataset, a SampleSize or Rules, then the path; got a "
            f"{type(obj).__name__}. A Design or Scenario is code: keep it in your script."
        )


def load(path: PathLike) -> xr.Dataset | SampleSize | Rules:
    """Return what `save` wrote, or what a checkpoint of `simulate` holds so far.

    Examples
    --------
    >>> gpd.save(result, "design.nc")
    >>> gpd.load("design.nc").n == result.n
    True
    """
    path = checkpoint_file(path)
    if path.is_file() and is_journal(path):
        return read_checkpoint(path)
    root, groups = netcdf.read(path)
    try:
        return _rebuilt(root, groups)
    except (KeyError, ValueError, TypeError) as error:
        raise netcdf.damaged_file_error(
            path, f"a part is missing or unreadable: {error}"
        ) from error


def _rebuilt(root: xr.Dataset, groups: dict[str, xr.Dataset]) -> xr.Dataset | SampleSize | Rules:
    """Return the object that a file's root and groups hold."""
    kind = root.attrs[netcdf.KIND_KEY]
    if kind == RULES_KIND:
        return replace(rules_from_json(root.attrs["rules"]), ci_prob=root.attrs.get("ci_prob"))
    if kind != RESULT_KIND:
        return root
    root.attrs[netcdf.KIND_KEY] = "operating characteristics"
    return SampleSize(
        n=int(root.attrs.pop("recommended_n")),
        rules=rules_from_json(root.attrs.pop("rules")),
        notes=tuple(json.loads(root.attrs.pop("notes"))),
        curve=root,
        confirmations=groups.get("confirmations"),
        null_sims=groups["null_sims"] if "type_i_error" in root else None,
        other_null_sims=tuple(
            groups[f"{OTHER_NULL_PREFIX}{k}"] for k in range(2, root.sizes.get("null", 1) + 1)
        ),
        alternative_sims=groups["alternative_sims"],
    )
