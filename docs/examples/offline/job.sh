#!/bin/sh
# One task of the array. It answers one row of todo.csv.
IFS=, read -r id force diameter _ <<EOF
$(sed -n "$((SLURM_ARRAY_TASK_ID + 1))p" todo.csv)
EOF

# Your solver goes here.
stress=$(awk -v f="$force" -v d="$diameter" 'BEGIN { printf "%.10g", f / (0.7853981634 * d * d) }') ||
    stress=failed

printf 'id,force,diameter,stress\n%s,%s,%s,%s\n' "$id" "$force" "$diameter" "$stress" >"done/$id.csv"
