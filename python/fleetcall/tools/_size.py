"""Keeps a tool's answer within a context window."""

import json
from typing import Any

from fleetcall._core.values import to_json

MOST_BYTES = 12_000
"""About 8,000 tokens, even for text that merges badly."""
_OUTCOME_LISTS = ("errors", "others", "replies", "results")
_PAGED_LISTS = ("results", "rows", "targets")


def size_of(value: object) -> int:
    return len(to_json(value, "The answer").encode())


def _clipped(value: Any, most: int) -> Any:
    """Keeps `most` members of each list and dict, and says where something is missing."""
    if isinstance(value, str) and len(value) > 40 * most:
        return f"{value[: 40 * most]}[cut: {len(value)} characters in all]"
    if isinstance(value, list):
        return [_clipped(item, most) for item in value[:most]] + [f"[cut: {len(value) - most} more]"] * (
            len(value) > most
        )
    if isinstance(value, dict):
        # A row's own keys are few, and are all needed.
        kept = {key: _clipped(item, most) for key, item in list(value.items())[: max(most, 12)]}
        return kept | ({"[cut]": f"{len(value) - len(kept)} more"} if len(kept) < len(value) else {})
    return value


def _grouped(answer: dict[str, Any]) -> dict[str, Any]:
    """Says once what many targets share. Failures come first."""
    groups: dict[str, dict[str, Any]] = {}
    for row in (row for key in _OUTCOME_LISTS for row in answer.get(key, [])):
        shared = {"outcome": "succeeded"} | {
            key: row[key] for key in ("outcome", "function", "result", "error") if key in row
        }
        group = groups.setdefault(json.dumps(shared), {**shared, "count": 0, "devices": []})
        group["count"] += 1
        group["devices"].append(row["device_id"])
    ordered = sorted(groups.values(), key=lambda group: ("error" not in group, -group["count"]))
    return {key: value for key, value in answer.items() if key not in _OUTCOME_LISTS} | {"groups": ordered}


def _shorter_page(answer: dict[str, Any], key: str, offset: int) -> dict[str, Any]:
    rows = answer[key]
    while len(rows) > 1 and size_of(answer) > MOST_BYTES:
        rows = rows[: len(rows) * 2 // 3]
        answer = answer | {key: rows, "next_offset": offset + len(rows), "cut": "Shortened. Go on from next_offset."}
        answer |= {"returned": len(rows)} if "returned" in answer else {}
    return answer


def fit(answer: dict[str, Any], offset: int, rest: str) -> dict[str, Any]:
    """`rest` says how to get what is cut. Counts always stay exact."""
    if size_of(answer) <= MOST_BYTES:
        return answer
    if "next_offset" in answer and (key := next((key for key in _PAGED_LISTS if key in answer), None)):
        answer = _shorter_page(answer, key, offset)
        if size_of(answer) <= MOST_BYTES:
            return answer
    elif "counts" in answer:
        answer = _grouped(answer)
    for most in (200, 50, 20, 10, 5, 2, 1):
        shorter = {key: _clipped(value, most) for key, value in answer.items()}
        if size_of(shorter) <= MOST_BYTES:
            break
    else:
        shorter = {key: "[cut]" if size_of(value) > 1000 else value for key, value in shorter.items()}
    return shorter | {"cut": f"Shortened to fit, and the counts are exact. {rest}".strip()}


def text_piece(answer: dict[str, Any], offset: int) -> dict[str, Any]:
    """One piece of the JSON text of an answer that is too large."""
    whole = to_json(answer, "The answer")
    piece = whole[offset : offset + MOST_BYTES].encode()[: MOST_BYTES * 2 // 3].decode(errors="ignore")
    end = offset + len(piece)
    following = end if end < len(whole) else None
    return {"text_length": len(whole), "text_offset": offset, "next_text_offset": following, "text": piece}
