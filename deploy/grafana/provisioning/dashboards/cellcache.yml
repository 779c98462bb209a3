apiVersion: 1
providers:
  - name: cellcache
    type: file
    options:
      path: /var/lib/grafana/dashboards
