"""What a user may say about a file. Whatever is left unset is worked out from the file."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Format = Literal["csv", "json", "jsonl", "parquet", "xlsx"]
ColumnType = Literal["number", "date", "category", "tags", "text"]


class ReadOptions(BaseModel):
    """A column is given by its name, or by its position counted from 1."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Format | None = Field(default=None, description="csv stands for any delimited text")
    encoding: str | None = Field(default=None, description="Such as utf-8, cp1251 or shift_jis")
    delimiter: str | None = Field(default=None, description="The separator itself, or tab or space")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark")
    header: bool | None = Field(default=None, description="Whether the first row names the columns")
    skip_rows: int | None = Field(default=None, ge=0, le=10**9, description="Lines above the table")
    sheet: str | None = Field(default=None, description="A workbook's sheet, by name or position")
    missing: str | None = Field(default=None, description="More marks for a missing value, such as -200,n.d.")
    date_format: Literal["dmy", "mdy", "ymd", "epoch", "spreadsheet"] | None = Field(
        default=None, description="The order of day, month and year, or what a numeric time counts"
    )
    columns: str | None = Field(default=None, description="Names for all columns, such as item,user,value")
    user_column: str | None = Field(default=None, description="The column of user ids")
    item_column: str | None = Field(default=None, description="The column of item ids")
    value_column: str | None = Field(default=None, description="The values, or none; ratings are then all 1")
    timestamp_column: str | None = Field(default=None, description="The times, or none")
    event_column: str | None = Field(default=None, description="Events: the types of event, or none")
    layout: Literal["long", "wide"] | None = Field(
        default=None, description="A row for each rating or event (long), or a grid of users by items (wide)"
    )
    word_values: str | None = Field(default=None, description="Numbers for words, such as poor:1,good:2")
    unrated: str | None = Field(
        default=None, description="Ratings: values that mean seen but not rated, such as 0; kept as events"
    )
    skip_missing_ids: bool | None = Field(
        default=None, description="Leave out rows whose user or item is empty, or a mark such as NULL"
    )
    integer_ids: bool | None = Field(default=None, description="Read an id such as 501.0 as 501")
    id_column: str | None = Field(default=None, description="Features and tables: the column of ids")
    types: str | None = Field(
        default=None,
        description="Features and tables: such as zip:category (or number, date, tags, text)",
    )
