"""The record of the nights, and the folder that holds it with the deployed programs."""
