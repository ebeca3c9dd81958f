"""What the course's notebooks import, and the work of ``mlmc course``. Not for other programs.

It lives in the package so that a lesson runs alone, in any folder. Lessons that students have
saved import these modules by name, so the names that a released lesson uses must stay.
"""
