"""Thin routes: each turns a request into a call of the layers below."""
