"""The language: its lark grammar and an editor grammar."""
