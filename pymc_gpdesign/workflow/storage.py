"""Saving and loading simulations, rules and results."""

import json

import xarray as xr

from pymc_gpdesign import netcdf
from pymc_gpdesign.trial.rules import Rules, rules_from_json, rules_to_json
from pymc_gpdesign.workflow.result import SampleSize

RESULT, RULES = "sample size", "rules"
RESULT_GROUPS = ("null_sims", "alternative_sims", "confirmations")


def save(obj: xr.Dataset | SampleSize | Rules, path: netcdf.PathLike) -> None:
    """Write a Dataset, result or rules from this package as netCDF, replacing any file there."""
    if isinstance(obj, SampleSize):
        attributes = {
            "recommended_n": obj.n,
            "rules": rules_to_json(obj.rules),
            "notes": json.dumps(obj.notes),
        }
        groups = {
            name: getattr(obj, name) for name in RESULT_GROUPS if getattr(obj, name) is not None
        }
        netcdf.write(path, obj.curve.assign_attrs(netcdf.stamp(RESULT) | attributes), groups)
    elif isinstance(obj, Rules):
        netcdf.write(path, xr.Dataset(attrs=netcdf.stamp(RULES) | {"rules": rules_to_json(obj)}))
    elif isinstance(obj, xr.Dataset):
        netcdf.write(path, obj.assign_attrs(netcdf.stamp("dataset") | obj.attrs))
    else:
        raise TypeError(
            "save takes a Dataset, a SampleSize or Rules, then the path; got a "
            f"{type(obj).__name__}. A Design or Scenario is code: keep it in your script."
        )


def load(path: netcdf.PathLike) -> xr.Dataset | SampleSize | Rules:
    """Read what `save` wrote."""
    root, groups = netcdf.read(path)
    kind = root.attrs[netcdf.KIND_KEY]
    if kind == RULES:
        return rules_from_json(root.attrs["rules"])
    if kind != RESULT:
        return root
    root.attrs[netcdf.KIND_KEY] = "operating characteristics"
    return SampleSize(
        n=int(root.attrs.pop("recommended_n")),
        rules=rules_from_json(root.attrs.pop("rules")),
        notes=tuple(json.loads(root.attrs.pop("notes"))),
        curve=root,
        confirmations=groups.get("confirmations"),
        null_sims=groups["null_sims"],
        alternative_sims=groups["alternative_sims"],
    )
