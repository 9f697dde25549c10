"""What comes back each year too sharply for the smooth yearly season: peaks, troughs, and items sold only in a season.

An unusual stretch of sales is looked up in the other years, by each way in which a day can have an anniversary: its
date, a weekday rule, or a feast. It counts as far as those years agree. Arrays in, arrays out.
"""
