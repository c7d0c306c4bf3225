"""The law of each row's lead time, from its mean and standard deviation."""

from typing import NamedTuple, Self

import numpy as np
import polars as pl

from ssjax._log import Log
from ssjax.catalog.reading import Part
from ssjax.demand import MAX_LEAD_TIME, RandomLeadTime, longest_likely

_LAWS = ["fixed", "shifted poisson", "negative binomial", "in the variance of demand"]


class LeadTimes(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray
    # Whole periods cannot vary as little as these do, so their spread widens the demand instead.
    is_folded: np.ndarray
    longest: np.ndarray  # of the law of each that is random, and otherwise 0. Few values occur.

    @classmethod
    def of(cls, part: Part, can_fold: bool, log: Log) -> Self:
        mean, table = part.costs["lead_time"], part.given.table
        sd = np.zeros(mean.size) if part.lead_time_sd is None else part.lead_time_sd
        log.count("Lead times of 0, whose deviation is left unused", ((mean == 0) & (sd > 0)).sum())
        with np.errstate(all="ignore"):
            sd = np.where((mean > 0) & (mean <= MAX_LEAD_TIME) & table.usable, sd, 0.0)
            is_folded = (sd > 0) & (sd**2 < mean % 1 * (1 - mean % 1)) & can_fold
            longest = np.where((sd > 0) & ~is_folded, longest_likely(mean, sd), 0.0)
            longest = np.where(
                longest > 0, 8 * np.ceil(1.5 ** np.ceil(np.log(longest / 8) / np.log(1.5))), 0
            )
        table.fail(
            longest > MAX_LEAD_TIME,
            lambda row: (
                f"row {table.rows[row]}: the lead time varies beyond {MAX_LEAD_TIME:,} periods"
            ),
        )
        if longest.any():
            log.say(
                "A lead time that varies takes whole periods, by a shifted Poisson or a negative "
                "binomial law with its mean and deviation. Orders do not overtake each other."
            )
        log.count(
            "Lead times that vary by less than whole periods can, which widens demand instead",
            is_folded.sum(),
        )
        return cls(mean, sd, is_folded, longest)

    def of_rows(self, rows: np.ndarray) -> np.ndarray | RandomLeadTime:
        """For rows with the same `longest`."""
        if longest := int(self.longest[rows[0]]):
            return RandomLeadTime.from_moments(self.mean[rows], self.sd[rows], longest=longest)
        return self.mean[rows]

    def added_variance(self, demand: np.ndarray) -> np.ndarray:
        """A period, for the demand of a lead time to vary as much as it does with a folded one."""
        with np.errstate(all="ignore"):
            return np.where(self.is_folded, (demand * self.sd) ** 2 / (self.mean + 1), 0.0)

    def columns(self, usable: np.ndarray, were_fitted: bool) -> dict[str, pl.Series]:
        law = np.where(self.is_folded, 3, (self.sd > 0) * (1 + (self.sd**2 > self.mean)))
        columns = {
            "lead_time_law": pl.Series([*_LAWS, None]).gather(np.where(usable, law, len(_LAWS)))
        }
        if were_fitted:
            for name, values in (("fitted_lead_time", self.mean), ("fitted_lead_time_sd", self.sd)):
                columns[name] = pl.Series(np.where(usable, values, np.nan), nan_to_null=True)
        return columns
