"""From a table of outcomes to arms, objectives and their replay."""
