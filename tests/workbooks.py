"""Writes .xlsx, .xls and .ods files with other libraries than those that read them."""

import openpyxl
import xlwt


def write_workbook(path, sheets, percent=()):
    """`percent` lists the cells of the last sheet that are formatted so."""
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        for title, rows in sheets.items():
            sheet = book.add_sheet(title)
            for i, j in (
                (i, j) for i, row in enumerate(rows) for j, cell in enumerate(row) if cell is not None
            ):
                sheet.write(
                    i, j, rows[i][j], xlwt.easyxf(num_format_str="0%" if (i, j) in percent else "General")
                )
    elif path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        for i, j in percent:
            sheet.cell(i + 1, j + 1).number_format = "0%"
    else:
        from odf import opendocument, table, text

        book = opendocument.OpenDocumentSpreadsheet()
        for title, rows in sheets.items():
            book.spreadsheet.addElement(sheet := table.Table(name=title))
            for i, row in enumerate(rows):
                sheet.addElement(line := table.TableRow())
                for j, value in enumerate(row or [None]):
                    kind = (
                        {"valuetype": "string"}
                        if isinstance(value, str)
                        else {"valuetype": "percentage" if (i, j) in percent else "float", "value": value}
                    )
                    line.addElement(cell := table.TableCell(**({} if value is None else kind)))
                    cell.addElement(text.P(text="" if value is None else str(value)))
    book.save(str(path))
    return path
