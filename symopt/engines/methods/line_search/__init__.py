"""Line-search methods: any direction with any step rule, in one loop."""
