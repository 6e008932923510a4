"""The paper's conditions and bounds."""
